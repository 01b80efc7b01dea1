"""The closed loop: a true stock, its data, and a procedure that sets its catch from them."""
