"""Chooses the stages that run logical operations."""
