"""A BIDS folder as the rows of a batch. Only this folder needs mne-bids."""
