"""What every study has, whether or not it follows a paper."""
