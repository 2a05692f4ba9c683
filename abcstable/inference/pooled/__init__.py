"""The stages of the pooled rounds that know the data: selection, conditioning and the checks."""
