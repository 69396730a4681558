"""Users' tables, dates and numbers, in and out. It knows no model."""
