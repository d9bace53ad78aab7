"""A run's folder: models, tables, statistics, figures and the report."""
