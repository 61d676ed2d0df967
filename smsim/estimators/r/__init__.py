"""Estimators and tests written in R, called in an R process that stays alive between samples."""
