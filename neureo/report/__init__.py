"""Results for people: tables in several formats, and pages that draw sentences."""
