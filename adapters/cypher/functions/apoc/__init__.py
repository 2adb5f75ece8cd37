"""APOC's everyday functions. They are imported when a query first names one."""
