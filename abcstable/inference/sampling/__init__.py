"""From a log density to weighted draws. Nothing here knows of data, and nothing here simulates."""
