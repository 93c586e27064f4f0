"""The joint models of Gelfand, Schmidt, Banerjee & Sirmans: y(s) = mean + A(s) w(s) + noise."""
