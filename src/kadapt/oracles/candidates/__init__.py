"""Problems whose policies are listed or asked for: nonlinear costs, and information discovery."""
