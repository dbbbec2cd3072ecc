"""Makes the repeats that `diagnostics/repeats` judges, and acts on what they show."""
