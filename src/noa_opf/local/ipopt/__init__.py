"""Ipopt as a local solver. Only this folder imports CasADi."""
