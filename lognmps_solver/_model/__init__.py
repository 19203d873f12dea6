"""The impurity problem: operators, hybridization, bath fit and the Anderson MPO."""
