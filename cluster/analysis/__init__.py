"""What the stages after fitting share: who counts, the pass over the draws, and the Datasets."""
