"""Reading tables as people and their spreadsheets save them. It knows no site."""
