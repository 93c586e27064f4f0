"""What is done with a model: fitting, summaries and prediction."""
