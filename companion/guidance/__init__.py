"""Where the spinning vehicle should go, and how it comes down."""
