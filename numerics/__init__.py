"""Array routines that know nothing of models: special functions, random draws and linear algebra."""
