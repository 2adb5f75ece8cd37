"""Serves from several processes, which look like one server from outside."""
