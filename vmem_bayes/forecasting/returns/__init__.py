"""Returns beside the series: their equation, its estimation, and the law of their innovations."""
