"""The stages of a plan. Each turns batches of rows into other batches."""
