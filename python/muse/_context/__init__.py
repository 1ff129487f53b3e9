# forward
