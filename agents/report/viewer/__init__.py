"""The page's 3D scene, which can be turned and zoomed. plotly.js draws it, and viewer.js holds its controls."""
