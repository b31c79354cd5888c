"""GPS receivers and compasses, through gpsd or as NMEA."""
