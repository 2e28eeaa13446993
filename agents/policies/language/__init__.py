"""Language models as policies: the questions, the cache of answers, and the ways to reach a model."""
