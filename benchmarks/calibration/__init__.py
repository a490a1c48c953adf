"""The calibration sweep: random questions whose answers are known without perp.

`python -m benchmarks.calibration --help` runs it. Start reading at `questions`, which turns a
family and a seed into a question. `families`, `one_term` and `horizons` draw the models, with the
help of `draws`; `exact` holds the laws that they are known to have. `asking` puts a question to
perp's public interface, and `marks` judges and counts the answers.
"""
