"""The part of MATLAB that case files use: text -> tokens -> statements -> values. Nothing is executed."""
