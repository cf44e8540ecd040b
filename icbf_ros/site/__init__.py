"""What users write and keep: parameters, and the files of a site folder."""
