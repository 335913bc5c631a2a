"""What users pass in: checked, labelled, and matched to one another's rows."""
