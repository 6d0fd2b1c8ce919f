"""Self-contained HTML pages and their plots. They only draw what others have worked out."""
