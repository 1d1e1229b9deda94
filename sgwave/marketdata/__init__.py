"""What is quoted: curves, smiles and their fits, and dividends. It knows no model."""
