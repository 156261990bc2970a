"""The search for rings and pile-ons. docs/rings.md explains the statistic and the steps."""
