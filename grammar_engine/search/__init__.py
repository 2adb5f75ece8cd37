"""The search behind `match`, for what dual simulation leaves in doubt."""
