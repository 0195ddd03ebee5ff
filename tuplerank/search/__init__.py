"""From words to base sets, ranked rows and explanations."""
