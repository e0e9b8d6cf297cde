# Assessed for the public survey.plan.
vehicle: x500
