"""`ByteCodes`, the exact backend for rows whose variance is spread over many axes."""
