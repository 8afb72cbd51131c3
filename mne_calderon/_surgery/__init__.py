"""An operated head: edits from labels to labels."""
