"""The scripts behind the DVC pipelines, and the benchmarks. Run them from the root of the checkout."""
