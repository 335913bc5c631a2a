"""The rest of a trading day: its forecast, and schedules that trade along with its volume."""
