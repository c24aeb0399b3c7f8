"""The report: result folders in, statistics, figures and one page out."""
