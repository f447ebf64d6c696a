"""Finds the packages. pyproject.toml, which has the rest, cannot add conf/ to those that it finds."""

from setuptools import find_packages, setup

setup(packages=[*find_packages("src"), "noa_opf.conf"])
