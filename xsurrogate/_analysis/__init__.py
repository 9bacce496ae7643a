"""The public functions: labelled arrays in, labelled results out."""
