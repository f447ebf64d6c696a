"""The scripts behind the DVC pipelines, and the benchmarks.

Start each from the root of the checkout, as `python -m experiments.NAME`. They share records.py for CSV
files, markdown.py for reports, and stored_runs.py for what a run's folder holds.
"""
