"""Why case_SyntheticUSA has a bound but no point."""
