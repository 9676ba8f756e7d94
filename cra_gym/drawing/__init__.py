"""All that is drawn: frames, figures and the HTML page. It gets data, and runs nothing."""
