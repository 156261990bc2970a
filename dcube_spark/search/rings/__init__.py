"""The search for rings and pile-ons. docs/how/rings.md explains the statistic and the steps."""
