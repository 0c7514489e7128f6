"""Any result as tables, figures and HTML."""
