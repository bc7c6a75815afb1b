"""Tables, readings and fleet folders on disk. `reading.open_table` lists the stages that a table goes through."""
