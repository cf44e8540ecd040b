"""What users write and record: parameters, site folders, driver messages and bags."""
