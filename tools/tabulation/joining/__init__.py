"""The fit that joins the models and dvfe's points into one free energy. No lookup imports it."""
