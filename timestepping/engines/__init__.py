"""One engine for each family of methods. They see the equation only through `Door`."""
