import perp

# --config and --configfile lie over this file.
CONFIG_FILE = "config.yaml"


include: perp.WORKFLOW


rule all:
    input:
        rules.reproduce.input,
    localrule: True
