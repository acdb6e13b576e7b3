"""Bring fields to other periods and times: windows, running totals, reports and persistence."""
