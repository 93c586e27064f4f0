"""Study files, cache keys and the steps that the workflow runs."""
