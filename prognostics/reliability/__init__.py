"""How uncertain inputs spread a life: by sampling, or by first-order reliability methods."""
