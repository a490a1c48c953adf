"""Measurements that write their own docs pages. Run them on an otherwise idle machine."""
